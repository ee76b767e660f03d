"""Any loss on single rows."""
