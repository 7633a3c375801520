"""What an output keeps of its run, so that the run can be resumed and audited."""
