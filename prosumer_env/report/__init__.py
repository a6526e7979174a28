"""The report: tables and charts of a result, and the page that holds them."""
