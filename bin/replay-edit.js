#!/usr/bin/env node
require("./start.js")("replay-edit");
