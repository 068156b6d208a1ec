"""How close a completeness function comes to the repeated test set."""
