// What sets the USRP models apart, as far as a node can tell. choices.py has the same order.
#pragma once

#include <cmath>
#include <cstddef>

namespace irspnc {

struct Model {
    const char *name;
    size_t channels;
    double max_tx_gain, max_rx_gain;
    double fixed_clock;  // 0 on a B2xx, whose master clock follows the sample rate
    bool one_reference_input;  // which takes 10 MHz or PPS, and not both

    bool is_b2xx() const { return fixed_clock == 0; }
};

constexpr Model MODELS[] = {
    {"B210", 2, 89.75, 76, 0, false},
    {"B200", 1, 89.75, 76, 0, false},
    {"B205mini", 1, 89.75, 76, 0, true},
    {"N210", 1, 31.5, 31.5, 100e6, false},
    {"X310", 2, 31.5, 31.5, 200e6, false},
};

constexpr double MAX_B2XX_CLOCK = 61.44e6;  // shared between the channels

// The sample rate times the largest power of two that fits; but times one rather than two.
inline double automatic_clock(double rate, size_t channels) {
    const double factor = std::exp2(std::floor(std::log2(MAX_B2XX_CLOCK / channels / rate)));
    return factor < 4 ? rate : rate * factor;
}

}  // namespace irspnc
