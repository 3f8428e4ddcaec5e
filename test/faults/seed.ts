/** SEED replays a run's choices. The timing of real processes still varies. */
export const SEED = Number(process.env.SEED ?? Date.now() % 1e9);

/** CI sets FAULTS=short. */
export const SHORT = process.env.FAULTS === 'short';

export function randomFrom(seed) {
  let state = (seed % 2_147_483_646) + 1;
  return (below) => {
    state = (state * 48_271) % 2_147_483_647;
    return state % below;
  };
}
