"""What a fit returns: forecasts, intervals and summaries."""
