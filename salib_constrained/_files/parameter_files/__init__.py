"""SALib's parameter files, and what spreadsheets and people make of them."""
