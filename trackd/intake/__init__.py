"""Messages as scans that a filter can take: checked, placed, and gathered into looks."""
