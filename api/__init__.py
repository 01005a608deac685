"""Plan transport networks with electric vehicles."""
