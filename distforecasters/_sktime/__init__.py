"""sktime on both sides: the base of our forecasters, and adapters for other people's."""
