"""The methods that Girosi and King (2008, chapters 2 and 3) compare with their own."""
