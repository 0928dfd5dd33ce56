// The job of lookup.js. The table and the rules arrive as handles, so a call copies neither.

/** Gives a user's record and the score that the rules give it, or `undefined` if there is no such user. */
export function lookUp(users, rules, login) {
  const user = users.get(login);
  if (user === undefined) return undefined;
  // One `get` gives one whole version of the rules, even if they are replaced meanwhile.
  const matches = rules.get().filter(({ pattern }) => pattern.test(user.email));
  return { ...user, score: matches.reduce((sum, { points }) => sum + points, 0) };
}
