import { createReporter } from 'resilient-client/reporter';

// It has to make its first try and exit, with no close.
void createReporter({ url: process.argv[2] }).report({ id: 'bundled' });
