"""The fit of the custom model: unit effects, reading error, destructive readings and several stresses."""
