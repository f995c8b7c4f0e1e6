// Doing things one at a time, in the order in which they were asked for.

// Gives a function that runs a task once the earlier ones have ended, however they ended.
export function queue() {
  let last = Promise.resolve();
  return (task) => {
    const result = last.then(task);
    last = result.catch(() => {});
    return result;
  };
}
