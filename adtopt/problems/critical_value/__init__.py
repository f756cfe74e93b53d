"""Tests with tightened critical values (Wu 2019): a nonlinear program with a global bound."""
