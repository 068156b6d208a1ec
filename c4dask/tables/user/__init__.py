"""Users' tables in any format, and finding our quantities among their columns."""
