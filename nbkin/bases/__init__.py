"""The basis functions in which VAC and DGA expand their solutions. Internal."""
