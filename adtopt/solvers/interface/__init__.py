"""What every solver is given and what it answers: a program, a request, a clock and an outcome."""
