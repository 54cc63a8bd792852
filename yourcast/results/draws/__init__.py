"""A fit's rates and their joint draws, as derived tables select, add and summarise them."""
