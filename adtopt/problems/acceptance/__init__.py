"""Accelerated acceptance tests (Tsai, Lin and Balakrishnan 2015): an integer program."""
