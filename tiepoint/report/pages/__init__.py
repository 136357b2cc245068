"""Results as HTML: what each page says, and its rendering as a file or in a notebook."""
