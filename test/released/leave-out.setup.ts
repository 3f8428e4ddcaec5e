// Runs inside a release's own test run.
import { beforeEach } from 'vitest';
import { covers, leftOut } from './left-out.js';

const titles = (task) => (task.suite ? [...titles(task.suite), task.name] : [task.name]);

beforeEach(({ task, skip }) => {
  const name = titles(task).join(' > ');
  skip(leftOut(process.env.RELEASE).some((entry) => covers(entry, task.file.filepath, name)));
});
