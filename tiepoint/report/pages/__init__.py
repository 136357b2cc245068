"""What each HTML page says. `report.page` and `report.notebook` render them."""
