"""The typed functions: read the input, call a kernel, label the answer."""
