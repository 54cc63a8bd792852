"""Changes of coding, crises and turns: finding them, allowing for them and naming them."""
