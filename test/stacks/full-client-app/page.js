import { createResilientClient } from 'resilient-client';
import { createReporter } from 'resilient-client/reporter';
import * as api from './api.js';
import * as cookies from '../../../examples/recipes/cookies.js';
import { upload } from '../../../examples/recipes/upload-progress.js';
import * as queries from './queries.js';
import * as reports from './reports.js';
import * as signOut from './sign-out.js';

Object.assign(globalThis, { createResilientClient, createReporter, upload }, api, cookies, queries, reports, signOut);
