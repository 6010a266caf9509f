"""Every picture and page. They are drawn from what a run or a study stored."""
