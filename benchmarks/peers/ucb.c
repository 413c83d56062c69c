/* The floor: our `ucb` on Bernoulli arms, with our hash and no accounting but the total reward.
   Like ours, it searches the arms only when the leader's index falls to the runner-up's. */
#include <math.h>
#include <stdint.h>

static double uniform(uint64_t key, uint64_t t, uint64_t arm) {
    uint64_t z = key + (t + 1) * 0x9E3779B97F4A7C15 + arm * 0xD1B54A32D192ED03;
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9;
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB;
    return (int64_t)((z ^ (z >> 31)) >> 12) * 0x1p-52;
}

double ucb(int seeds, int horizon, int n_arms, const double *means, const double *offsets) {
    double level = 2 * log((double)n_arms * horizon), total = 0;
    for (int seed = 0; seed < seeds; seed++) {
        double counts[n_arms], sums[n_arms], indices[n_arms], bar = INFINITY;
        for (int j = 0; j < n_arms; j++) counts[j] = sums[j] = 0, indices[j] = INFINITY;
        uint64_t key = uniform(seed, 0, 0) * 0x1p63;
        for (int t = 0, arm = 0; t < horizon; t++) {
            if (indices[arm] <= bar) {
                double first = bar = -INFINITY;
                for (int j = 0; j < n_arms; j++) {
                    double lower = indices[j] < first ? indices[j] : first;
                    bar = lower > bar ? lower : bar;
                    arm = indices[j] > first ? j : arm;
                    first = indices[j] > first ? indices[j] : first;
                }
            }
            double reward = uniform(key, t, arm) < means[arm];
            counts[arm] += 1, sums[arm] += reward, total += reward;
            indices[arm] = sums[arm] / counts[arm] + offsets[arm] + sqrt(level / counts[arm]);
        }
    }
    return total;
}
