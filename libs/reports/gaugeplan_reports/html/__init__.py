"""The reports: single HTML files that load nothing."""
