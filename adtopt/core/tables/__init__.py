"""The tables that instance files share, and the messages for what is wrong in them."""
