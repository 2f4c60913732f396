"""All that touches the machine or the interpreter, and no statistics."""
