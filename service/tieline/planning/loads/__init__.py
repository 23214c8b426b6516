"""What loads draw and generators give: forecasts, measurements and cold load."""
