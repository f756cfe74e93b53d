"""What every part uses: files, the tables of an instance, plans, and results as documents."""
