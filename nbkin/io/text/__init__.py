"""Text tables: their encoding, cells, headings and rows. Internal."""
