// The test module: the bench radio, and under real drivers' names the ways in which those differ.
// Each takes the bench's arguments. The setting "truth" reads the frequency that is really received.
#include "soapy_bench.hpp"
#include <SoapySDR/Logger.hpp>
#include <SoapySDR/Registry.hpp>

using Ranges = SoapySDR::RangeList;

// Several channels start only at a set time, and the sample clock starts afresh after an overflow.
struct Uhd : Bench {
    explicit Uhd(Kwargs args) : Bench((args["stamps"] = "pps", args)) {}
    int activateStream(SoapySDR::Stream *stream, int flags, long long ns, size_t count) override {
        if (channels.size() > 1 && !(flags & SOAPY_SDR_HAS_TIME)) throw std::runtime_error("not aligned");
        Bench::activateStream(stream, flags, ns, count);
        if (flags & SOAPY_SDR_HAS_TIME) next += (ns - stamp()) * 1e-9 * rate;
        return 0;
    }
    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t wanted, int &flags, long long &ns, long timeoutUs) override {
        const int count = Bench::readStream(stream, buffers, wanted, flags, ns, timeoutUs);
        if (count == SOAPY_SDR_OVERFLOW) lateNs += number("restart", 0) * 1e9 / rate;
        ns += lateNs;
        return count;
    }
    long long lateNs = 0;
};

// The tuner's range whatever the mode; rate and frequency are reported in whole hertz.
struct RtlSdr : Bench {
    explicit RtlSdr(Kwargs args) : Bench((args["stamps"] = "soft", args)) {}
    Ranges getFrequencyRange(int, size_t) const override { return {{23.999e6, 1764.001e6}}; }
    void writeSetting(const std::string &key, const std::string &value) override { if (key == "direct_samp") direct = value; }
    std::string readSetting(const std::string &key) const override { return key == "direct_samp" ? direct : Bench::readSetting(key); }
    void setSampleRate(int, size_t, double value) override { rate = turns / ((long long)(turns / value) & ~3LL); }
    double getSampleRate(int, size_t) const override { return std::floor(rate); }
    void setFrequency(int, size_t, double value, const Kwargs &) override {
        asked = std::floor(value);
        center = direct == "0" ? asked : (long long)(asked * (1 << 22) / 28.8e6) * 28.8e6 / (1 << 22);
    }
    double getFrequency(int, size_t) const override { return asked; }
    std::string getDriverKey() const override { return "RTLSDR"; }
    SoapySDR::ArgInfoList getStreamArgsInfo(int, size_t) const override {
        SoapySDR::ArgInfoList list(1);
        list[0].key = "buffers";
        list[0].value = "15";
        return list;
    }
    const double turns = 28.8e6 * (1 << 22);
    std::string direct = "0";
    double asked = 0;
};

// Two bands; any rate is echoed; a retune discards the transfers that came meanwhile; the gain is automatic.
struct AirspyHf : Bench {
    using Bench::Bench;
    Ranges getFrequencyRange(int, size_t) const override { return {{9e3, 31e6}, {60e6, 260e6}}; }
    Ranges getSampleRateRange(int, size_t) const override { return {{768e3, 768e3}, {192e3, 192e3}}; }
    void setSampleRate(int, size_t, double value) override { rate = (asked = value) == 192e3 ? value : 768e3; }
    double getSampleRate(int, size_t) const override { return asked; }
    void setFrequency(int, size_t, double value, const Kwargs &) override { center = std::floor(value); next += 2048; }
    Names listGains(int, size_t) const override { return {"LNA", "RF"}; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &name) const override {
        return name == "LNA" ? SoapySDR::Range(0, 6) : SoapySDR::Range(-48, 0);
    }
    void setGain(int, size_t, const std::string &name, double value) override { stages[name] = 6 * std::round(value / 6); }
    double getGain(int, size_t, const std::string &name) const override { return stages[name]; }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool value) override { automatic = value; }
    bool getGainMode(int, size_t) const override { return automatic; }
    mutable std::map<std::string, double> stages;
    bool automatic = true;
    double asked = 768e3;
};

// Both gains are reductions, and a stream holds one tuner.
struct SdrPlay : Bench {
    using Bench::Bench;
    Names listGains(int, size_t) const override { return {"IFGR", "RFGR"}; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &name) const override {
        return name == "IFGR" ? SoapySDR::Range(20, 59) : SoapySDR::Range(0, 9);
    }
    void setGain(int, size_t, const std::string &name, double value) override { reductions[name] = (int)value; }
    double getGain(int, size_t, const std::string &name) const override { return reductions[name]; }
    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &wanted, const Kwargs &extra) override {
        if (wanted.size() > 1) throw std::runtime_error("one channel only");
        return Bench::setupStream(direction, format, wanted, extra);
    }
    mutable std::map<std::string, double> reductions;
};

// Gains read as 0. Tuning is by steps of 31.25 kHz and a shift, scaled for the decimation in force.
struct Sddc : Bench {
    using Bench::Bench;
    Ranges getFrequencyRange(int, size_t) const override { return {{10e3, 1.8e9}}; }
    void setSampleRate(int, size_t, double value) override { rate = value; }
    Names listAntennas(int, size_t) const override { return {"HF", "VHF"}; }
    Names listGains(int, size_t) const override { return {"RF", "IF"}; }
    SoapySDR::Range getGainRange(int, size_t, const std::string &name) const override {
        return name == "RF" ? SoapySDR::Range(-31.5, 0) : SoapySDR::Range(-24, 33);
    }
    void setGain(int, size_t, const std::string &name, double value) override { if (name == "IF") gain = value; }
    double getGain(int, size_t, const std::string &) const override { return 0; }
    void setFrequency(int, size_t, double value, const Kwargs &) override {
        const double rest = std::fmod(asked = value, 31250);
        center = value - rest + rest * (start ? 1 : rate / 32e6);
    }
    double getFrequency(int, size_t) const override { return asked; }
    double asked = 0;
};

template <class Radio> static SoapySDR::Registry offer(const char *name) {
    return {
        name,
        [](const Kwargs &args) { return args.count("driver") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{}; },
        [](const Kwargs &args) -> SoapySDR::Device * {
            // UHD logs from a thread of its own, which outlives the interpreter.
            if (args.count("farewell")) std::atexit([] { SoapySDR::log(SOAPY_SDR_WARNING, "farewell"); });
            return new Radio(args);
        },
        SOAPY_SDR_ABI_VERSION};
}

static SoapySDR::Registry drivers[] = {
    offer<Bench>("bench"), offer<Uhd>("uhd"), offer<RtlSdr>("rtlsdr"),
    offer<AirspyHf>("airspyhf"), offer<SdrPlay>("sdrplay"), offer<Sddc>("SDDC"),
    // SoapyRemote passes every call on to the radio behind it, here an RTL-SDR.
    offer<RtlSdr>("remote")};
