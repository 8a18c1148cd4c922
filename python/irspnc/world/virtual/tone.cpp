// A SoapySDR device like a PlutoSDR: no time stamps, and samples that are 100 ms old when they come.
// It hears one tone, whose amplitude over the noise tone.py sets. Open it with
// "driver=irspnc_tone,file=FILE", and from UHD with "type=soapy" as well.
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <algorithm>
#include <atomic>
#include <chrono>
#include <complex>
#include <random>
#include <stdexcept>
#include <thread>

namespace irspnc_tone {

using SoapySDR::Kwargs;
using SoapySDR::Stream;
using Names = std::vector<std::string>;
using Text = const std::string &;

constexpr double BUFFER_SECONDS = 0.1;
constexpr double NOISE_RMS = 2e-4;  // at a gain of 40 dB
constexpr size_t PACKET = 2048;
constexpr int CHANGES = 1024;

struct Change {
    double seconds, amplitude;
};

struct Shared {
    int64_t steady;
    std::atomic<int64_t> count;
    Change changes[CHANGES];
};

double now() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }
void sleep_until(double seconds) { std::this_thread::sleep_for(std::chrono::duration<double>(seconds - now())); }

std::atomic<double> sent_gain{0};  // by any of these radios; 0 while none sends

class ToneRadio : public SoapySDR::Device {
public:
    explicit ToneRadio(Text path) {
        const int file = open(path.c_str(), O_RDONLY | O_CLOEXEC);
        const bool fits = file >= 0 && lseek(file, 0, SEEK_END) == sizeof(Shared);
        void *memory = fits ? mmap(nullptr, sizeof(Shared), PROT_READ, MAP_SHARED, file, 0) : MAP_FAILED;
        if (file >= 0) close(file);
        if (memory == MAP_FAILED) throw std::runtime_error(path + " is not a virtual tone's file");
        shared_ = static_cast<Shared *>(memory);
    }
    ~ToneRadio() override { munmap(shared_, sizeof(Shared)); }

    size_t getNumChannels(int) const override { return 1; }
    Names listAntennas(int way, size_t) const override { return {way == SOAPY_SDR_TX ? "TX/RX" : "RX2"}; }
    Names listClockSources() const override { return {"internal"}; }
    long long getHardwareTime(Text) const override { return now() * 1e9; }  // UHD's users ask
    Names listFrequencies(int, size_t) const override { return {"RF"}; }
    SoapySDR::RangeList getFrequencyRange(int, size_t, Text) const override { return {{70e6, 6e9}}; }
    void setFrequency(int way, size_t, Text, double hz, const Kwargs &) override { frequency_[way] = hz; }
    double getFrequency(int way, size_t, Text) const override { return frequency_[way]; }
    Names listGains(int, size_t) const override { return {"PGA"}; }
    SoapySDR::Range getGainRange(int, size_t, Text) const override { return {0, 73}; }
    void setGain(int way, size_t, Text, double db) override { gain_[way] = db; }
    double getGain(int way, size_t, Text) const override { return gain_[way]; }
    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{1e5, 4e6}}; }
    void setSampleRate(int, size_t, double rate) override { rate_ = rate; }
    double getSampleRate(int, size_t) const override { return rate_; }

    Names getStreamFormats(int, size_t) const override { return {"CF32"}; }
    Stream *setupStream(int way, Text, const std::vector<size_t> &, const Kwargs &) override {
        return reinterpret_cast<Stream *>(&next_[way]);
    }
    size_t getStreamMTU(Stream *) const override { return PACKET; }
    int activateStream(Stream *stream, int, long long, size_t) override {
        *reinterpret_cast<double *>(stream) = now();
        return 0;
    }
    int deactivateStream(Stream *stream, int, long long) override {
        if (reinterpret_cast<double *>(stream) == &next_[SOAPY_SDR_TX]) sent_gain = 0;
        *reinterpret_cast<double *>(stream) = 0;
        return 0;
    }

    int readStream(Stream *, void *const *buffers, size_t wanted, int &flags, long long &, long) override {
        const size_t count = std::min(wanted, PACKET);
        double &seconds = next_[SOAPY_SDR_RX];
        if (seconds == 0) return SOAPY_SDR_TIMEOUT;  // the stream is stopped
        sleep_until(seconds + count / rate_ + BUFFER_SECONDS);
        const int64_t newest = shared_->count - 1;
        int64_t change = newest;
        while (change > std::max<int64_t>(0, newest - CHANGES / 2) && at(change).seconds > seconds) --change;
        const float scale = NOISE_RMS * over_usual(SOAPY_SDR_RX), sent = shared_->steady ? 1 : sent_gain.load();
        auto *out = static_cast<std::complex<float> *>(buffers[0]);
        for (size_t n = 0; n < count; ++n, seconds += 1 / rate_) {
            if (change < newest && at(change + 1).seconds <= seconds) ++change;
            const auto tone = std::polar<float>(sent * at(change).amplitude, M_PI / 4 * (turns_++ % 8));
            const auto x = scale * (tone + std::complex<float>(noise_(random_), noise_(random_)));
            out[n] = {std::clamp(x.real(), -1.f, 1.f), std::clamp(x.imag(), -1.f, 1.f)};
        }
        flags = 0;
        return count;
    }

    int writeStream(Stream *, const void *const *buffers, size_t count, int &, long long, long) override {
        if (count == 0 || buffers[0] == nullptr) return 0;
        // A tone at half of full scale has the room's power.
        sent_gain = 2 * std::abs(*static_cast<const std::complex<float> *>(buffers[0])) * over_usual(SOAPY_SDR_TX);
        sleep_until(next_[SOAPY_SDR_TX] += count / rate_);
        return count;
    }

private:
    const Change &at(int64_t change) const { return shared_->changes[change % CHANGES]; }
    double over_usual(int way) const { return std::pow(10, (gain_[way] - 40) / 20); }

    Shared *shared_;
    double rate_ = 1e6, frequency_[2] = {}, gain_[2] = {40, 40}, next_[2] = {};
    uint64_t turns_ = 0;
    std::mt19937 random_;
    std::normal_distribution<float> noise_{0, M_SQRT1_2};
};

SoapySDR::KwargsList find(const Kwargs &args) {
    if (!args.count("file") || access(args.at("file").c_str(), R_OK) != 0) return {};
    return {{{"file", args.at("file")}}};
}

SoapySDR::Device *make(const Kwargs &args) {
    if (find(args).empty()) throw std::runtime_error("give file=FILE");
    return new ToneRadio(args.at("file"));
}

const SoapySDR::Registry registration("irspnc_tone", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace irspnc_tone
