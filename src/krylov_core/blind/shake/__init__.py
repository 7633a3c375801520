"""A blur of any shape, such as camera shake, from the edges that it has smeared."""
