"""What a fit returns: the posterior, predictions, the report, plots, export and saving."""
