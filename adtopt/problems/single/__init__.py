"""The front that every single test has, and the parts that each kind puts behind it."""
