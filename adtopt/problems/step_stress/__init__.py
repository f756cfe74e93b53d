"""Step-stress tests of a Wiener process (Hu, Lee and Tang 2015): a mixed-integer program."""
