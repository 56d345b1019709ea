"""Design methods, one a module, each for any plant that it suits."""
