"""The Displays, and the report's page."""
