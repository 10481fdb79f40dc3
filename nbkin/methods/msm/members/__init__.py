"""The public methods of `MarkovModel`, grouped by job into the classes that it inherits from."""
