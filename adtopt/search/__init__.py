"""Prove a model whose hard parts bring relaxations, by branch and price. It knows nothing of degradation."""
