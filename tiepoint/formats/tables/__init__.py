"""Cases in CSV, text and Excel tables. The native format is the plainest of them."""
