"""Controls that a program gives, written where the step reads them."""
