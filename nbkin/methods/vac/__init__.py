"""The variational approach to conformational dynamics: slow coordinates. Internal."""
