services:
  - class: org.yamcs.archive.XtceTmRecorder
  - class: org.yamcs.archive.ParameterRecorder
  - class: org.yamcs.archive.EventRecorder
  - class: org.yamcs.ProcessorCreatorService
    args: {name: realtime, type: realtime}

# These links call out. Yamcs's UDP link would listen on every interface.
dataLinks:
  - name: pass
    stream: tm_realtime
    port: ${env.YAMCS_PASS_PORT:10015}
    <<: &link
      class: org.yamcs.tctm.TcpTmDataLink
      host: 127.0.0.1
      packetInputStreamClassName: org.yamcs.tctm.CcsdsPacketInputStream
      packetPreprocessorClassName: org.yamcs.tctm.GenericPacketPreprocessor
      packetPreprocessorArgs:
        seqCountOffset: 0
        timestampOffset: 6
        timeEncoding: {type: CUC, implicitPField: 0x1C, epoch: TAI}  # four bytes of whole seconds
  - name: dump
    stream: tm_dump
    port: ${env.YAMCS_DUMP_PORT:10016}
    <<: *link

mdb:
  - {type: xtce, args: {file: packets.xml}}
  - {type: xtce, args: {file: boresight.xml}}

streamConfig:
  tm:
    - {name: tm_realtime, processor: realtime}
    - {name: tm_dump}
  param: [pp_realtime]
  event: [events_realtime]
