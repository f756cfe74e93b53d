"""Prove a model whose hard parts bring relaxations, by branch and bound. It knows nothing of degradation."""
