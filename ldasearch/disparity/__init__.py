"""Groups, their rates, the measures of disparity and their intervals. Internal."""
