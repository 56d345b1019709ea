"""One panel a module. Each turns control values into a library call, and the result into marks."""
