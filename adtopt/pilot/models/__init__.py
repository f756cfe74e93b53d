"""What a fit returns, and the fits of the papers' models."""
