"""What results print: tables, figures and the report's page."""
