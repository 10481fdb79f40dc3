"""The migration of files of format 1. Only the opening of such a file uses it. Internal."""
