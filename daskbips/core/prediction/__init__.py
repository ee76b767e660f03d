"""What a prediction interval needs: the residuals' quantiles, and a scale for each row."""
