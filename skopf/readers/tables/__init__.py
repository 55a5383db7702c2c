"""Files of forecasts, as tables by bus."""
